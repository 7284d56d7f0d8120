"""The stages that the commands are made of. Each calls the library, and writes its files into the run folder."""
