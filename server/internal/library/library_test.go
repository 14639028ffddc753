package library_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/adler32"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/auth"
	"github.com/gleaner-grid/gleaner/internal/auth/throttle"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/gateway"
	"github.com/gleaner-grid/gleaner/internal/gateway/activity"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata/metadatatest"
	"github.com/gleaner-grid/gleaner/server/internal/library"
	"github.com/gleaner-grid/gleaner/server/internal/rpctest"
)

// door is a library door on a real store, where anonymous users may write.
type door struct {
	*metadatatest.Store
	t     *testing.T
	ctx   context.Context
	board activity.Board
	addr  string
}

func newDoor(t *testing.T) *door {
	t.Parallel()
	d := &door{Store: metadatatest.New(t, metadatatest.Options{}), t: t, ctx: t.Context()}
	d.AddBenefactor("127.0.0.1")
	users := library.New(library.Options{
		Gateway: gateway.New(d.Service, d.Chunks, &d.board), JustLeft: d.Routing().JustLeft, Servers: func() []string { return nil }, MaxSessions: 2,
		Auth: &auth.Authenticator{Accounts: d.Accounts, Throttle: &throttle.Logins{}, Anonymous: &core.User{Name: core.Anonymous}}, Log: zerolog.Nop(),
	})
	d.addr, _ = rpctest.Serve(t, d.Store, users, users.Names())
	return d
}

// got fails the test if a call has.
func got[Reply any](reply Reply, err error) func(*door) Reply {
	return func(d *door) Reply {
		d.t.Helper()
		if err != nil {
			d.t.Fatal(err)
		}
		return reply
	}
}

func kindOf[Reply any](_ Reply, err error) fault.Kind { return fault.KindOf(wire.FromStatus(err)) }

func equal[T comparable](d *door, got, want T) {
	d.t.Helper()
	if got != want {
		d.t.Errorf("got %v, want %v", got, want)
	}
}

// session is one connection.
type session struct {
	wire.FilesClient
	conn  *wire.Conn
	login wire.Files_LoginClient
}

func (d *door) connect() *session {
	conn := got(wire.Dial(d.ctx, []string{d.addr}, identity.FingerprintTLS(d.Authority.Fingerprint())))(d)
	d.t.Cleanup(conn.Close)
	return &session{FilesClient: wire.NewFilesClient(conn), conn: conn}
}

func (d *door) tryLogin(user, password string) (*session, fault.Kind) {
	s := d.connect()
	s.login = got(s.Login(d.ctx, &wire.LoginRequest{User: user, Password: password}))(d)
	return s, kindOf(s.login.Recv())
}

func (d *door) anonymous() *session {
	s, refusal := d.tryLogin("", "")
	equal(d, refusal, "")
	return s
}

// send opens an upload, and stores content as a client would.
func (d *door) send(s *session, r *wire.CreateRequest, content string) *wire.Created {
	d.t.Helper()
	created := got(s.Create(d.ctx, r))(d)
	w := d.Chunks.Session(wire.RemoteBroker{Client: wire.NewBrokerClient(s.conn)}, core.Handle(created.GetHandle())).NewWriter(d.ctx, core.Bytes(created.GetChunkSize()))
	equal(d, errors.Join(w.WriteAt([]byte(content), core.Bytes(created.GetOffset())), w.Close()), nil)
	return created
}

func (d *door) commit(s *session, created *wire.Created, whole string) fault.Kind {
	return kindOf(s.Commit(d.ctx, &wire.CommitRequest{Handle: created.GetHandle(), Size: int64(len(whole)), Adler: adler32.Checksum([]byte(whole))}))
}

func path(p string) *wire.PathRequest { return &wire.PathRequest{Path: []byte(p)} }

func TestLogins(t *testing.T) {
	d := newDoor(t)
	equal(d, d.Accounts.AddUser(d.ctx, core.User{Name: "alice"}, "her secret"), nil)
	equal(d, kindOf(d.connect().Stat(d.ctx, path("/"))), fault.Unauthenticated)
	_, refusal := d.tryLogin("alice", "a guess")
	equal(d, refusal, fault.Unauthenticated)
	alice, refusal := d.tryLogin("alice", "her secret")
	equal(d, refusal, "")
	d.anonymous()
	_, refusal = d.tryLogin("", "")
	equal(d, refusal, fault.Unavailable) // there are too many sessions

	equal(d, d.Accounts.RemoveUser(d.ctx, "alice"), nil)
	equal(d, kindOf(alice.Stat(d.ctx, path("/"))), fault.Unauthenticated)
	equal(d, kindOf(alice.login.Recv()), fault.Unauthenticated)
}

func TestTheReleasedCallsOnNames(t *testing.T) {
	d := newDoor(t)
	s := d.anonymous()
	got(s.Mkdir(d.ctx, path("d")))(d)
	equal(d, d.commit(s, d.send(s, &wire.CreateRequest{Path: []byte("f")}, "123"), "123"), "")
	got(s.Rename(d.ctx, &wire.RenameRequest{From: []byte("f"), To: []byte("d/./g")}))(d)
	got(s.SetAttributes(d.ctx, &wire.AttributesRequest{Path: []byte("d/g"), Mode: new(uint32(0o600))}))(d)
	equal(d, got(s.Stat(d.ctx, path("d/g")))(d).GetMode(), 0o600)
	page := got(s.List(d.ctx, &wire.ListRequest{Path: []byte("d")}))(d)
	equal(d, len(page.GetEntries()) == 1 && page.GetLast(), true)
	equal(d, got(s.Adler(d.ctx, path("d/g")))(d).GetAdler(), adler32.Checksum([]byte("123")))
	equal(d, got(s.Space(d.ctx, &wire.Done{}))(d).GetUsed(), 3)
	equal(d, kindOf(s.Stat(d.ctx, path("../d"))), fault.Permission)
	equal(d, kindOf(s.Remove(d.ctx, path("d"))), fault.NotEmpty)
	got(s.Remove(d.ctx, path("d/g")))(d)
	got(s.Remove(d.ctx, path("d")))(d)
	equal(d, kindOf(s.Stat(d.ctx, path("d"))), fault.NotFound)
}

func TestASessionCallsTheNamespaceOnlyAsItself(t *testing.T) {
	d := newDoor(t)
	names := wire.NewLeaderClient(d.anonymous().conn)
	asAdmin := &wire.Named{Who: &wire.User{Name: []byte("boss"), Admin: true}, Path: []byte("/d")}
	got(names.Mkdir(d.ctx, asAdmin))(d)
	equal(d, got(names.Stat(d.ctx, asAdmin))(d).Core().Owner, core.Anonymous)
	equal(d, kindOf(names.SetAttributes(d.ctx, &wire.ChangeNamed{What: asAdmin, Owner: []byte("boss")})), fault.Permission)
	equal(d, kindOf(names.List(d.ctx, &wire.ListNamed{Dir: asAdmin, Limit: store.MaxPage + 1})), fault.Invalid)
	equal(d, kindOf(names.Checksum(d.ctx, &wire.HashNamed{What: asAdmin, Algorithm: "none"})), fault.Invalid)
	equal(d, kindOf(names.OpenRead(d.ctx, asAdmin)), fault.Unavailable) // it is not served
}

func TestUploadsResumeAppendAndAreChecked(t *testing.T) {
	d := newDoor(t)
	s, name := d.anonymous(), []byte("f")
	first := d.send(s, &wire.CreateRequest{Path: name}, "123")
	got(s.Release(d.ctx, &wire.HandleRequest{Handle: first.GetHandle()}))(d)
	equal(d, d.commit(s, first, "123"), fault.Interrupted)

	resumed := d.send(s, &wire.CreateRequest{Path: name, Resume: true}, "45")
	equal(d, fmt.Sprint(resumed.GetOffset(), resumed.GetHeldLengths()), "3 [3]")
	equal(d, d.commit(s, resumed, "12345"), "")
	equal(d, d.commit(s, d.send(s, &wire.CreateRequest{Path: name, Append: true}, "6"), "6"), "")
	equal(d, d.commit(s, d.send(s, &wire.CreateRequest{Path: name}, "garbled"), "genuine"), fault.Mismatch)
	equal(d, got(s.Adler(d.ctx, path("f")))(d).GetAdler(), adler32.Checksum([]byte("123456")))
	equal(d, d.board.Tally(core.Upload), activity.Tally{Bytes: 2 + 1 + 7, Done: 2, Failed: 2})
}

func TestAnOpenFileBelongsToItsSession(t *testing.T) {
	d := newDoor(t)
	s, other := d.anonymous(), d.anonymous()
	equal(d, d.commit(s, d.send(s, &wire.CreateRequest{Path: []byte("f")}, "123"), "123"), "")
	equal(d, got(s.Open(d.ctx, path("/")))(d).GetHandle(), "")
	opened := got(s.Open(d.ctx, path("f")))(d)
	equal(d, len(opened.GetPieces()), 1)
	handle := opened.GetHandle()
	equal(d, [32]byte(got(s.Digest(d.ctx, &wire.DigestRequest{Handle: handle}))(d).GetSha256()), sha256.Sum256([]byte("123")))
	equal(d, kindOf(s.Digest(d.ctx, &wire.DigestRequest{Handle: handle, Block: 1})), fault.Invalid)
	equal(d, kindOf(s.Commit(d.ctx, &wire.CommitRequest{Handle: handle})), fault.Interrupted)
	equal(d, kindOf(other.Pieces(d.ctx, &wire.PiecesRequest{Handle: handle, End: 3})), fault.Interrupted)

	got(s.Progress(d.ctx, &wire.ProgressRequest{Moved: map[string]int64{handle: 2}}))(d)
	equal(d, d.board.Tally(core.Download), activity.Tally{Bytes: 2, Running: 1})
	s.conn.Close()
	for d.board.Tally(core.Download).Done == 0 { // the test's own time limit bounds this
		time.Sleep(5 * time.Millisecond)
	}
}
