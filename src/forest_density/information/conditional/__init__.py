"""Tests of whether two variables are independent given others."""
