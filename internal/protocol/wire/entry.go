package wire

import (
	"crypto/tls"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// FromTime returns the message for a time.
func FromTime(t time.Time) *Time { return &Time{Seconds: t.Unix(), Nanos: uint32(t.Nanosecond())} }

// Core returns the time that the message describes.
func (x *Time) Core() time.Time { return time.Unix(x.GetSeconds(), int64(x.GetNanos())).UTC() }

// FromEntry returns the message for an entry.
func FromEntry(e core.Entry) *Entry {
	return &Entry{
		Id:   uint64(e.ID),
		Name: []byte(e.Name), Directory: e.IsDir, Owner: []byte(e.Owner), Group: []byte(e.Group),
		Mode: uint32(e.Mode), Modified: FromTime(e.ModTime), Size: int64(e.Size), Version: e.Version[:],
	}
}

// Core returns the entry that the message describes.
func (x *Entry) Core() core.Entry {
	e := core.Entry{
		ID:   core.EntryID(x.GetId()),
		Name: string(x.GetName()), IsDir: x.GetDirectory(), Owner: core.UserName(x.GetOwner()), Group: core.GroupName(x.GetGroup()),
		Mode: core.Mode(x.GetMode()), ModTime: x.GetModified().Core(), Size: core.Bytes(x.GetSize()),
	}
	copy(e.Version[:], x.GetVersion())
	return e
}

// LoginChallenge returns what a proxy's key signs to log in. It is different
// for each connection, so a signature is of no use on another.
func LoginChallenge(state tls.ConnectionState) ([]byte, error) {
	const label = "EXPORTER-gleaner-login"
	binding, err := state.ExportKeyingMaterial(label, nil, 32)
	return append([]byte(label), binding...), err
}

// LoginChallenge returns the connection's.
func (c *Conn) LoginChallenge() ([]byte, error) { return LoginChallenge(c.socket.ConnectionState()) }
