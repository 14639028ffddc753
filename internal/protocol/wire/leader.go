package wire

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// FromUser returns the message for a user.
func FromUser(u core.User) *User {
	return &User{Name: []byte(u.Name), Admin: u.Admin, ReadOnly: u.ReadOnly, Groups: Map(u.Groups, func(g core.GroupName) []byte { return []byte(g) })}
}

// Core returns the user that the message describes.
func (x *User) Core() core.User {
	return core.User{
		Name: core.UserName(x.GetName()), Admin: x.GetAdmin(), ReadOnly: x.GetReadOnly(),
		Groups: Map(x.GetGroups(), func(g []byte) core.GroupName { return core.GroupName(g) }),
	}
}

// FromRange returns the message for a range.
func FromRange(r ranges.Range) *Range { return &Range{Start: int64(r.Start), End: int64(r.End)} }

// Core returns the range that the message describes.
func (x *Range) Core() ranges.Range {
	return ranges.Range{Start: core.Bytes(x.GetStart()), End: core.Bytes(x.GetEnd())}
}

// FromShare returns the message for a share.
func FromShare(s core.Share) *Share { return &Share{Node: s.Node[:], Bytes: int64(s.Bytes)} }

// Core returns the share that the message describes.
func (x *Share) Core() core.Share {
	return core.Share{Node: NodeID(x.GetNode()), Bytes: core.Bytes(x.GetBytes())}
}

// FromAttributes returns the message for a change.
func FromAttributes(what *Named, a core.Attributes) *ChangeNamed {
	x := &ChangeNamed{What: what}
	if a.Mode != nil {
		x.Mode = new(uint32(*a.Mode))
	}
	if a.ModTime != nil {
		x.Modified = FromTime(*a.ModTime)
	}
	if a.Owner != nil {
		x.Owner = append([]byte{}, *a.Owner...)
	}
	if a.Group != nil {
		x.Group = append([]byte{}, *a.Group...)
	}
	return x
}

// Core returns the change that the message describes.
func (x *ChangeNamed) Core() (a core.Attributes) {
	if x.Mode != nil {
		a.Mode = new(core.Mode(x.GetMode()))
	}
	if x.Modified != nil {
		a.ModTime = new(x.Modified.Core())
	}
	if x.Owner != nil {
		a.Owner = new(core.UserName(x.Owner))
	}
	if x.Group != nil {
		a.Group = new(core.GroupName(x.Group))
	}
	return a
}

// FromIntent returns the message that opens an upload.
func FromIntent(what *Named, i store.Intent) *Intent {
	return &Intent{
		What: what, Kind: uint32(i.Kind), Held: Map(i.Held, FromRange), Offset: int64(i.Offset), Announced: int64(i.Announced),
		Mode: uint32(i.Mode), Client: i.Client.String(),
	}
}

// Core returns the intent that the message describes.
func (x *Intent) Core() store.Intent {
	client, _ := netip.ParseAddr(x.GetClient()) // or it is near no benefactor
	return store.Intent{
		Kind: store.WriteKind(x.GetKind()), Held: Map(x.GetHeld(), (*Range).Core), Offset: core.Bytes(x.GetOffset()), Announced: core.Bytes(x.GetAnnounced()),
		Mode: core.Mode(x.GetMode()), Client: client,
	}
}

// FromImported returns the message for one file of an import.
func FromImported(i store.Imported) *Imported {
	return &Imported{Path: []byte(i.Path), Size: int64(i.Size), Cached: int64(i.Cached), Fault: FromError(i.Err)}
}

// FromKey returns nil for a file that is not encrypted.
func FromKey(key *seal.Key) []byte {
	if key == nil {
		return nil
	}
	return key[:]
}

// Ends are the caller's address and the server's, which tell a connection from all others.
type Ends struct{ Remote, Local netip.AddrPort }

// EndsOf takes the context of a call that is being served.
func EndsOf(ctx context.Context) Ends {
	p, _ := peer.FromContext(ctx) // every such call has one
	return Ends{p.Addr.(*net.TCPAddr).AddrPort(), p.LocalAddr.(*net.TCPAddr).AddrPort()}
}

// TLSOf takes the context of a call that is being served.
func TLSOf(ctx context.Context) tls.ConnectionState {
	p, _ := peer.FromContext(ctx)
	return p.AuthInfo.(credentials.TLSInfo).State
}

// SameMachine tells whether the caller runs where the server does.
func (e Ends) SameMachine() bool {
	return e.Remote.Addr().IsLoopback() || e.Remote.Addr() == e.Local.Addr()
}
