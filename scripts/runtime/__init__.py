"""What every command needs: settings, the run folder, the cache, tracking and error messages."""
