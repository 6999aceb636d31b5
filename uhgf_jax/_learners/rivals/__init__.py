"""The learners that HGFs are compared with, a file for each family."""
