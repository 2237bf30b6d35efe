"""Several processes as one worker.

Bytewax sends pickles between them, and checks nothing. So it is kept on loopback, and `links` carries its
connections over the TLS that `keys` derives from the secret. Within the dataflow, `channel` lets the
processes agree on their settings, and reload and stop together.
"""
