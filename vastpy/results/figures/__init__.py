"""The figures of one fit, which its report and `Fit.plot` share."""
