"""What real whips hear: a NEC-2 model of the ring on a car, and the tables that it gives."""
