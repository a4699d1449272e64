"""One driver, one file per method, one repair per problem family."""
