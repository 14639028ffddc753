package metadatatest

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

// Benefactor is online until its test ends.
type Benefactor struct {
	ID core.NodeID
	// Addr is that of its chunk service.
	Addr   string
	Folder *chunkstore.Store
	// Chunks is its own way to its folder and to the other benefactors.
	Chunks *chunkio.Client
}

// AddBenefactor starts a benefactor on a loopback address.
func (s *Store) AddBenefactor(host string) *Benefactor {
	s.benefactors++
	socket, err := net.Listen("tcp", host+":0")
	s.must(err)
	b := &Benefactor{ID: core.NodeID{s.benefactors}, Addr: socket.Addr().String()}
	b.Folder, err = chunkstore.Open(chunkstore.Options{Dir: filepath.Join(s.t.TempDir(), "chunks"), Space: core.GiB})
	s.must(err)
	b.Chunks = s.newChunkClient(b.ID, b.Folder, 0)

	key, publicKey, err := identity.NewKey()
	s.must(err)
	cert, err := s.Authority.IssueNode(b.ID, publicKey)
	s.must(err)
	config, err := identity.Credential{Node: b.ID, Key: key, Cert: cert, CA: s.Authority.CertDER()}.ServerTLS()
	s.must(err)

	connection, err := s.Benefactors().Connect(fleet.Hello{ID: b.ID, Name: "desk", Addr: b.Addr, Heartbeat: fleet.Heartbeat{Space: core.GiB, Free: core.GiB}}, agent{b})
	s.must(err)
	tickets := connection.TicketKey()
	admit := func(t core.Ticket, op ticket.Op, c core.Chunk, _ bool) error {
		return tickets.Check(t, op, c, time.Now())
	}
	Background(s.t, func(ctx context.Context) {
		chunkio.Serve(ctx, socket, chunkio.Limits{}.Handler(b.Folder, admit), config)
	})
	connection.Inventory(nil, true)
	return b
}

// agent carries out the fleet's orders. It leaves origins to the front end.
type agent struct{ *Benefactor }

func (agent) Pull(context.Context, fleet.PullOrder) error       { return errors.ErrUnsupported }
func (agent) Rebuild(context.Context, core.Rebuild, bool) error { return errors.ErrUnsupported }

func (a agent) Copy(ctx context.Context, c core.Chunk, sources []core.Holder, _ bool) error {
	return a.Chunks.Session(nil, "").Fetch(ctx, c, sources)
}

func (a agent) Verify(ctx context.Context, c core.Chunk) error {
	_, err := a.Folder.Verify(ctx, c.ID)
	return err
}

func (a agent) Delete(_ context.Context, ids []core.ChunkID) (err error) {
	for _, id := range ids {
		err = errors.Join(err, a.Folder.Delete(id))
	}
	return err
}
