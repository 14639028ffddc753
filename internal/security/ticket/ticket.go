// Package ticket makes and checks the short-lived tickets under which chunks
// are read and written. Each benefactor has a key of its own, so it can forge
// nothing that another would accept.
package ticket

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Life is how long a ticket may wait to be used.
const Life = 10 * time.Minute

// Op is what a ticket allows.
type Op byte

// The operations.
const (
	Read  Op = 'r'
	Write Op = 'w'
)

// Key signs the tickets of one benefactor.
type Key []byte

const (
	expirySize = 8
	macSize    = 16
)

// NodeKey derives a benefactor's key from the cluster's.
func NodeKey(cluster Key, node core.NodeID) Key {
	mac := hmac.New(sha256.New, cluster)
	mac.Write(node[:])
	return mac.Sum(nil)
}

// Issue returns a ticket for one operation on one chunk. A ticket to write
// also fixes the chunk's length and sum, so it cannot be used to replace them.
func (k Key) Issue(op Op, c core.Chunk, now time.Time) core.Ticket {
	expiry := binary.BigEndian.AppendUint64(nil, uint64(now.Add(Life).Unix()))
	return core.Ticket(base64.RawURLEncoding.EncodeToString(append(expiry, k.sign(op, c, expiry)...)))
}

// Check returns fault.Unauthenticated unless the ticket allows the operation now.
func (k Key) Check(t core.Ticket, op Op, c core.Chunk, now time.Time) error {
	raw, err := base64.RawURLEncoding.DecodeString(string(t))
	if err != nil || len(k) == 0 || len(raw) != expirySize+macSize || !hmac.Equal(raw[expirySize:], k.sign(op, c, raw[:expirySize])) {
		return fault.New(fault.Unauthenticated, "the ticket is not for this chunk, operation and benefactor")
	}
	if now.Unix() > int64(binary.BigEndian.Uint64(raw)) {
		return fault.New(fault.Unauthenticated, "the ticket has expired")
	}
	return nil
}

func (k Key) sign(op Op, c core.Chunk, expiry []byte) []byte {
	message := append(append([]byte{byte(op)}, expiry...), c.ID[:]...)
	if op == Write {
		message = binary.BigEndian.AppendUint64(message, uint64(c.Length))
		message = binary.BigEndian.AppendUint32(message, uint32(c.Sum))
	}
	mac := hmac.New(sha256.New, k)
	mac.Write(message)
	return mac.Sum(nil)[:macSize]
}
