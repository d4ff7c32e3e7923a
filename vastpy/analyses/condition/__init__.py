"""The condition–density study of Grüss et al. (2020), with its report."""
