"""From a lab's own files to sessions."""
