package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/adler32"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/textproto"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"testing/iotest"
)

func TestItIsAFileSystem(t *testing.T) {
	u := operator(t)
	must(t, u.MkdirAll(u.ctx, u.dir+"a/b/empty"))
	names := []string{"nothing", "a/two words", "a/b/größe", "a/~", "a.b"}
	for i, name := range names {
		u.put(name, synthetic(byte(i), 70*i))
	}
	tree, err := fs.Sub(u.FS(u.ctx), strings.Trim(u.dir, "/"))
	must(t, err)
	must(t, fstest.TestFS(tree, append(names, "a/b/empty")...))
	if root, err := fs.Stat(u.FS(u.ctx), "."); err != nil || root.Name() != "." || root.Mode() != fs.ModeDir|fs.ModeSticky|0o777 {
		t.Errorf("the root is %v, %v", root, err)
	}
	wantError(t, second(u.FS(u.ctx).Open(u.dir)), fs.ErrInvalid)
}

func TestItIsAReader(t *testing.T) {
	u := operator(t)
	for _, size := range []int{0, 1, chunk + 5000} {
		data := u.put("f", synthetic(1, size))
		f := u.open("f")
		must(t, iotest.TestReader(f, data))
		if sum, err := u.Adler32(u.ctx, u.dir+"f"); err != nil || sum != adler32.Checksum(data) || sum != f.Adler32() {
			t.Errorf("the checksums of %d bytes are %x and %x, %v", size, sum, f.Adler32(), err)
		}
	}
}

func TestADirectoryOfSeveralPagesIsListedOnce(t *testing.T) {
	const entries, workers = 1100, 100
	u := operator(t)
	var all sync.WaitGroup
	for w := range workers {
		all.Go(func() {
			for i := w; i < entries; i += workers {
				wantError(t, u.Mkdir(u.ctx, fmt.Sprintf("%s%04d", u.dir, i)), nil)
			}
		})
	}
	all.Wait()
	dir := u.open("")
	first, err := dir.ReadDir(7)
	must(t, err)
	rest, err := dir.ReadDir(-1)
	if err != nil || len(first) != 7 || len(rest) != entries-7 {
		t.Fatalf("listed %d and %d, %v", len(first), len(rest), err)
	}
	for i, entry := range append(first, rest...) {
		if entry.Name() != fmt.Sprintf("%04d", i) {
			t.Fatalf("entry %d is %s", i, entry.Name())
		}
	}
}

// patch writes at an offset through GridFTP, which alone can leave a gap.
func patch(t *testing.T, name string, offset int, data []byte) {
	control, err := textproto.Dial("tcp", shared.running.FTP)
	must(t, err)
	defer control.Close()
	expect := func(code int) string {
		_, text, err := control.ReadResponse(code)
		must(t, err)
		return text
	}
	say := func(code int, line string) string {
		must(t, control.PrintfLine("%s", line))
		return expect(code)
	}
	expect(220)
	say(331, "USER ada")
	say(230, "PASS password of ada")
	say(200, "TYPE I")
	conn, err := net.Dial("tcp", "127.0.0.1:"+strings.Split(say(229, "EPSV"), "|")[3])
	must(t, err)
	say(1, fmt.Sprintf("ESTO A %d %s", offset, name))
	must(t, errors.Join(second(conn.Write(data)), conn.Close()))
	expect(226)
}

func TestRandomReadsMatchAModel(t *testing.T) {
	u := operator(t)
	must(t, u.Chmod(u.ctx, u.dir, 0o777))
	models := map[string][]byte{"dense": u.put("dense", synthetic(1, 5*chunk+77)), "sparse": make([]byte, 9*chunk+1000)}
	for i, offset := range []int{8 * chunk, 70_001, 3*chunk - 9} {
		part := synthetic(byte(i), chunk+1000)
		patch(t, u.dir+"sparse", offset, part)
		copy(models["sparse"][offset:], part)
	}
	for name, data := range models {
		f, model, dice := u.open(name), bytes.NewReader(data), rand.New(rand.NewPCG(1, 2))
		for step := range 300 {
			length, offset := 1+dice.IntN(1<<dice.IntN(20)), dice.Int64N(int64(len(data))+chunk)
			if dice.IntN(3) == 0 {
				offset = offset&^0xffff + dice.Int64N(3) - 1
			}
			op, whence := dice.IntN(8), dice.IntN(3)
			do := func(r interface {
				io.ReadSeeker
				io.ReaderAt
			},
			) (got []byte, at int64, err error) {
				got = make([]byte, length)
				var n int
				switch op {
				case 0, 1:
					n, err = r.ReadAt(got, offset)
				case 2, 3:
					_, err = r.Seek(offset-int64(whence*len(data)/2), whence)
				default:
					n, err = io.ReadFull(r, got)
				}
				at, _ = r.Seek(0, io.SeekCurrent)
				return got[:n], at, err
			}
			got, at, err := do(f)
			want, wantAt, wantErr := do(model)
			if !bytes.Equal(got, want) || at != wantAt || (err == nil) != (wantErr == nil) || errors.Is(err, io.EOF) != errors.Is(wantErr, io.EOF) {
				t.Fatalf("%s, step %d, operation %d: %d bytes, at %d, %v; want %d, at %d, %v", name, step, op, len(got), at, err, len(want), wantAt, wantErr)
			}
		}
		must(t, second(f.Seek(5, io.SeekStart)))
		wantRest(t, f, data[5:])
	}
}

func TestReadAtFromManyGoroutines(t *testing.T) {
	u := operator(t)
	data := u.put("f", synthetic(1, 70*chunk)) // more pieces than one reply has
	f := u.open("f")
	var all sync.WaitGroup
	for seed := range uint64(8) {
		all.Go(func() {
			dice := rand.New(rand.NewPCG(seed, 0))
			for range 25 {
				got := make([]byte, 1+dice.IntN(1<<dice.IntN(20)))
				at := dice.IntN(len(data) - len(got))
				if _, err := f.ReadAt(got, int64(at)); err != nil || !bytes.Equal(got, data[at:][:len(got)]) {
					t.Errorf("%d bytes at %d read wrong: %v", len(got), at, err)
				}
			}
		})
	}
	wantRest(t, struct{ io.Reader }{f}, data)
	all.Wait()
}

func TestAReaderKeepsItsVersion(t *testing.T) {
	u := operator(t)
	first := u.put("f", synthetic(1, 3*chunk))
	replaced := u.open("f")
	next := u.put("f", synthetic(2, 2*chunk))
	deleted := u.open("f")
	must(t, u.Remove(u.ctx, u.dir+"f"))
	emptyTrash(t)
	wantRest(t, replaced, first)
	wantRest(t, deleted, next)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestNothingIsReadAfterTheContextEnds(t *testing.T) {
	u := operator(t)
	u.put("f", synthetic(1, 8*chunk))
	ctx, cancel := context.WithCancel(u.ctx)
	defer cancel()
	ahead, err := u.Open(ctx, u.dir+"f")
	must(t, err)
	for range 3 {
		must(t, second(io.ReadFull(ahead, make([]byte, chunk-1))))
	}
	copied, err := u.Open(ctx, u.dir+"f")
	must(t, err)
	writes := 0
	_, err = copied.WriteTo(writerFunc(func(p []byte) (int, error) {
		if writes++; writes == 2 {
			cancel()
		}
		return len(p), nil
	}))
	if wantError(t, err, context.Canceled); writes != 2 {
		t.Errorf("%d writes, of which the second cancelled", writes)
	}
	wantError(t, second(ahead.Read(make([]byte, 1))), context.Canceled)
	wantError(t, second(ahead.ReadAt(make([]byte, 1), 0)), context.Canceled)
	wantError(t, second(u.Stat(ctx, "/")), context.Canceled)
	must(t, errors.Join(ahead.Close(), copied.Close(), second(u.Stat(u.ctx, "/"))))
}
