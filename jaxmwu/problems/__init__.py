"""What is asked and what is answered: data and its validation, no iteration."""
