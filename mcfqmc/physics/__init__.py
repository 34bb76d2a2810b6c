"""The system, its potential and its trial functions. Nothing here samples."""
