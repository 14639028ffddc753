package client_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func emptyTrash(t *testing.T) {
	must(t, second(api.EmptyTrash.Call(t.Context(), api.NewClient(shared.token, nil), api.EmptyRequest{})))
}

func TestAnUploadThatDoesNotEndWellLeavesTheOldVersion(t *testing.T) {
	u := operator(t)
	old, fresh := u.put("f", synthetic(1, 1000)), synthetic(2, 3*chunk+1)

	w := u.begin(u.ctx, "f", fresh)
	u.want("f", old)
	w.Abort()
	wantError(t, w.Close(), fs.ErrClosed)
	wantError(t, second(w.Write(fresh)), fs.ErrClosed)

	ctx, cancel := context.WithCancel(u.ctx)
	w = u.begin(ctx, "f", fresh)
	cancel()
	wantError(t, second(w.Write(fresh)), context.Canceled)
	wantError(t, w.Close(), context.Canceled)

	dropped := login(t, shared.operator())
	dropped.dir = u.dir
	w = dropped.begin(u.ctx, "f", fresh)
	must(t, dropped.Close())
	wantError(t, w.Close(), fs.ErrClosed)

	wantError(t, u.write("f", fresh, &client.CreateOptions{Size: int64(len(fresh)) + 1}), fs.ErrInvalid)
	u.want("f", old)
}

func TestResume(t *testing.T) {
	u := operator(t)
	data := synthetic(1, 5*chunk+9)
	options := &client.CreateOptions{Size: int64(len(data)), Resume: true}
	const held = 2*chunk + 100
	// Unlike Abort, a Close that comes too early waits for all that was written.
	interrupt := func() { wantError(t, u.write("f", data[:held], options), fs.ErrInvalid) }

	interrupt()
	wantError(t, second(u.Stat(u.ctx, u.dir+"f")), fs.ErrNotExist)
	w, err := u.Create(u.ctx, u.dir+"f", options)
	must(t, err)
	if w.Held() != held {
		t.Errorf("%d bytes are held, want %d", w.Held(), held)
	}
	must(t, errors.Join(second(w.Write(data[:chunk])), second(w.Write(data[chunk:])), w.Close()))
	u.want("f", data)

	other := synthetic(2, len(data))
	interrupt()
	wantError(t, u.write("f", other, options), client.ErrChecksum)
	u.want("f", data)
	must(t, u.write("f", other, options)) // the wrong bytes are not held any more
	u.want("f", other)

	// Adler-32 cannot tell these two apart.
	copy(data[100:], []byte{10, 20, 20, 10})
	interrupt()
	copy(data[100:], []byte{20, 10, 10, 20})
	wantError(t, u.write("f", data, options), client.ErrChecksum)

	interrupt()
	wantError(t, u.write("f", data[:10], &client.CreateOptions{Resume: true}), client.ErrChecksum)
	u.want("f", other)
}

func TestErrorsHaveKinds(t *testing.T) {
	u := operator(t)
	u.put("f", []byte("content"))
	closed := u.open("f")
	must(t, closed.Close())
	for i, c := range []struct{ got, want error }{
		{second(u.Open(u.ctx, u.dir+"missing")), fs.ErrNotExist},
		{u.write("missing/f", nil, nil), fs.ErrNotExist},
		{u.Rename(u.ctx, u.dir+"missing", u.dir+"g"), fs.ErrNotExist},
		{u.Mkdir(u.ctx, u.dir), fs.ErrExist},
		{u.MkdirAll(u.ctx, u.dir+"f"), fs.ErrExist},
		{u.Remove(u.ctx, u.dir), syscall.ENOTEMPTY},
		{u.write("", nil, nil), syscall.EISDIR},
		{second(u.open("").Read(make([]byte, 1))), syscall.EISDIR},
		{second(u.ReadDir(u.ctx, u.dir+"f")), syscall.ENOTDIR},
		{u.Mkdir(u.ctx, u.dir+"a\x00b"), fs.ErrInvalid},
		{u.Mkdir(u.ctx, u.dir+strings.Repeat("n", 5000)), fs.ErrInvalid},
		{u.write("g", nil, &client.CreateOptions{Size: -1}), fs.ErrInvalid},
		{second(u.open("f").Seek(-1, 0)), fs.ErrInvalid},
		{u.write("g", nil, &client.CreateOptions{Size: 1 << 40}), client.ErrNoSpace},
		{second(closed.Read(make([]byte, 1))), fs.ErrClosed},
		{second(closed.Seek(0, 0)), fs.ErrClosed},
		{closed.Close(), fs.ErrClosed},
	} {
		if _, named := errors.AsType[*fs.PathError](c.got); !named || !errors.Is(c.got, c.want) || errors.Is(c.got, client.ErrUnavailable) {
			t.Errorf("case %d: %v, want a PathError that is %v", i, c.got, c.want)
		}
	}
}

func TestNamesAndAttributes(t *testing.T) {
	u := operator(t)
	data, when := u.put("f", []byte("content")), time.Unix(1_000_000_000, 0)
	must(t, errors.Join(u.Chmod(u.ctx, u.dir+"f", fs.ModeSetgid|0o640), u.SetModTime(u.ctx, u.dir+"f", when), u.Rename(u.ctx, u.dir+"f", u.dir+"g")))
	info, err := u.Stat(u.ctx, u.dir+"g")
	must(t, err)
	if info.Mode() != fs.ModeSetgid|0o640 || !info.ModTime().Equal(when) {
		t.Errorf("it is %s", fs.FormatFileInfo(info))
	}
	u.put("g", data)
	if now, _ := u.open("g").Stat(); now.Sys().(client.Details).Version == info.Sys().(client.Details).Version {
		t.Error("the version did not change")
	}
	must(t, errors.Join(u.Remove(u.ctx, u.dir+"g"), u.Remove(u.ctx, u.dir)))
}

func TestPermissionsAndQuotas(t *testing.T) {
	t.Parallel()
	owner, other := login(t, shared.addUser("owner", 0)), login(t, shared.addUser("other", chunk))
	wantError(t, other.write("announced", nil, &client.CreateOptions{Size: chunk + 1}), client.ErrNoSpace)
	wantError(t, other.write("unannounced", synthetic(1, chunk+1), nil), client.ErrNoSpace)

	other.dir = owner.dir
	data, name := owner.put("f", []byte("content")), owner.dir+"f"
	other.want("f", data)
	must(t, owner.Chmod(owner.ctx, name, 0o600))
	for _, err := range []error{
		second(other.Open(other.ctx, name)), second(other.Adler32(other.ctx, name)), other.write("f", nil, nil), other.write("g", nil, nil),
		other.Remove(other.ctx, name), other.Rename(other.ctx, name, "/taken"), other.Mkdir(other.ctx, name+"2"),
		other.Chmod(other.ctx, name, 0o666), other.SetModTime(other.ctx, name, time.Unix(1, 0)),
	} {
		wantError(t, err, fs.ErrPermission)
	}
	must(t, owner.Chmod(owner.ctx, owner.dir, 0o700))
	wantError(t, second(other.ReadDir(other.ctx, owner.dir)), fs.ErrPermission)
	owner.want("f", data)
}

// One chunk is larger than the pool, and a reader that has stalled holds what it can.
func TestTheLeastMemorySuffices(t *testing.T) {
	s := ownStore(t, func(s *conf.Server) { s.ChunkSize, s.Replicas, s.Benefactors = 32<<20, 1, 1 })
	config := s.operator()
	config.Memory, config.Private = 16<<20, true
	u, data := login(t, config), synthetic(1, 20<<20)
	u.put("stalled", data)
	stalled := u.open("stalled")
	must(t, errors.Join(second(stalled.Read(make([]byte, chunk))), second(stalled.Read(make([]byte, 1)))))
	var all sync.WaitGroup
	for i := range 4 {
		all.Go(func() {
			wantError(t, u.write(fmt.Sprint(i), data[i:6<<20], nil), nil)
			u.want(fmt.Sprint(i), data[i:6<<20])
		})
	}
	all.Wait()
	wantRest(t, stalled, data[chunk+1:])
}
