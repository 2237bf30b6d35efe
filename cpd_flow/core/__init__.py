"""Private. The mechanism, free of Bytewax and Kafka. Everything that the privacy proof covers is here.

Read in this order: calibration (the split of epsilon), noise (every random draw), statistic, alarm,
locator, points, mechanism, detector, offline.
"""
