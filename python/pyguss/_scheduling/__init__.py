"""Selection slot after slot."""
