"""Chooses the strategies of a program by measuring them."""
