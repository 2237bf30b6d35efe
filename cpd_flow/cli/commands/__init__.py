"""One thin module for each command. Each imports what is heavy late, so that --help is instant."""
