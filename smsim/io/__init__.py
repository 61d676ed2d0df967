"""Files as people save them. Nothing here knows of models."""
