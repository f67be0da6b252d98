#!/bin/sh
# Prints each word of its input with the number of times that it occurs.
tr -cs A-Za-z "\n" | tr A-Z a-z | grep . | sort | uniq -c
