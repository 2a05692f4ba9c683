"""Folders and files on disk, written whole or not at all."""
