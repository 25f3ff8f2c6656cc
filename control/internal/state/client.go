package state

import (
	"net/netip"

	bolt "go.etcd.io/bbolt"
)

// clientsBucket maps IDs to enrolments. It appears with the first of them.
var clientsBucket = []byte("clients")

// Client is an entry of a Server's directory. Either prefix may be invalid.
type Client struct {
	ID, Secret string
	IPv4, IPv6 netip.Prefix
}

// Prefixes returns those that the Client has.
func (c Client) Prefixes() []netip.Prefix {
	prefixes := make([]netip.Prefix, 0, 2)
	for _, prefix := range [...]netip.Prefix{c.IPv4, c.IPv6} {
		if prefix.IsValid() {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

// On disk an enrolment is fields as a target's are. Unknown ones are passed over.
const (
	tagSecret = iota + 1
	tagPrefix
)

func (c Client) encode() []byte {
	b := appendSized([]byte{tagSecret}, c.Secret)
	for _, prefix := range c.Prefixes() {
		b = appendSized(append(b, tagPrefix), append(prefix.Addr().AsSlice(), byte(prefix.Bits())))
	}
	return b
}

func decodeClient(id, b []byte) (Client, error) {
	c, ok := Client{ID: string(id)}, true
	for ok && len(b) > 0 {
		tag := b[0]
		var value []byte
		switch value, b, ok = cutSized(b[1:]); tag {
		case tagSecret:
			c.Secret = string(value)
		case tagPrefix:
			var prefix netip.Prefix
			if ok = prefix.UnmarshalBinary(value) == nil && prefix.IsValid(); prefix.Addr().Is4() {
				c.IPv4 = prefix
			} else {
				c.IPv6 = prefix
			}
		}
	}
	if !ok || c.Secret == "" {
		return c, damaged("a Client's entry cannot be read")
	}
	return c, nil
}

func walkClients(tx *bolt.Tx, visit func(Client)) error {
	clients := tx.Bucket(clientsBucket)
	if clients == nil {
		return nil
	}
	defer unmap(tx)
	return clients.ForEach(func(id, value []byte) error {
		c, err := decodeClient(id, value)
		if err == nil {
			visit(c)
		}
		return err
	})
}

// Clients visits the directory in the order of its IDs.
func (f *File) Clients(visit func(Client)) error {
	return f.view(func(tx *bolt.Tx) error { return walkClients(tx, visit) })
}

// WriteClients stores some Clients and removes others in one transaction, and
// returns once it is on the disk. A long list must be in the order of its IDs,
// or bbolt takes quadratic time.
func (f *File) WriteClients(put []Client, remove []string) error {
	return f.update(clientsBucket, func(clients *records) error {
		for _, id := range remove {
			if err := clients.delete([]byte(id)); err != nil {
				return err
			}
		}
		for _, c := range put {
			if err := clients.put([]byte(c.ID), c.encode()); err != nil {
				return err
			}
		}
		return nil
	})
}
