"""Running several processes as one worker.

Bytewax sends pickles between processes, with no encryption or authentication. So it is kept on loopback, and
`links` carries its connections over TLS. Start reading there. Within the dataflow, `channel` lets the
processes agree on their settings, and reload and stop together.
"""
