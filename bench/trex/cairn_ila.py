"""IPv6 to 131,072 identifiers, for `configs/generate ila`."""

from cairn_profile import Profile


def register():
    return Profile(first="2001:db8:5:0:2000:0:0:1", last="2001:db8:5:0:2000:1:ffff:1")
