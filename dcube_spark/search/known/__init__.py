"""The search from known abusers: everyone is ranked by what they share with them, and by how rare that is."""
