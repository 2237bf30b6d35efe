"""From records to readings: finding the value, the key, the time and the labels."""
