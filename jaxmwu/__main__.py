import sys

from jaxmwu.cli.main import main

sys.exit(main())
