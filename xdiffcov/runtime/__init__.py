"""What the process provides: settings, caches, scratch space, threads and progress bars."""
