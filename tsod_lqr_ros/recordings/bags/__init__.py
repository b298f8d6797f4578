"""Raw messages in and out of bags, whatever their storage."""
