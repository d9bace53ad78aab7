"""Streams of Lab Streaming Layer: into a decoder, out of it, and onto disk."""
