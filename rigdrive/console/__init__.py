"""The console: a page in the browser over the library. All state is in the folder that it shows."""
