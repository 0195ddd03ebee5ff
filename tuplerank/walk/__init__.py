"""Random walks with restart, their bounds and the exact top k. Arrays in, arrays out."""
