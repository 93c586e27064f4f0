"""Checks that the tests of several models share."""
