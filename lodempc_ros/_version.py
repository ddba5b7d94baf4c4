"""`setup.py` reads this, and a test holds `package.xml` to it."""

VERSION = "0.1.0"
