"""The methods of Chan, Liang and Ma (2011) and of Yang et al. (2019), as published."""
