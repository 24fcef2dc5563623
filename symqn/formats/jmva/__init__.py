"""The .jmva files of Java Modelling Tools, and their LQNS dialect."""
