"""Which elements of which draws each term of the loss can depend on."""
