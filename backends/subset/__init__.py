"""The subset form: the smallest ellipsoid that covers h of the points."""
