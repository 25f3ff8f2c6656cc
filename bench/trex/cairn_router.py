"""IPv4 to 131,072 host routes, for `configs/generate router`."""

from cairn_profile import Profile


def register():
    return Profile(first="198.18.0.0", last="198.19.255.255")
