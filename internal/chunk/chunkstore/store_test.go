package chunkstore

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// chunk is synthetic content under an id.
type chunk struct {
	id   core.ChunkID
	data []byte
	sum  core.Sum
}

func newChunk(n int, length core.Bytes) chunk {
	c := chunk{id: core.Era{1}.Version(1).Chunk(uint32(n)), data: make([]byte, length)}
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(c.data)
	var builder checksum.Builder
	_, _ = builder.Write(c.data)
	c.sum = builder.Table().Sum()
	return c
}

func (c chunk) length() core.Bytes { return core.Bytes(len(c.data)) }

func (c chunk) put(s *Store) error {
	return s.Put(context.Background(), c.id, c.length(), c.sum, bytes.NewReader(c.data))
}

// read fails unless the store holds the chunk whole.
func (c chunk) read(s *Store) error {
	r, err := s.Open(c.id)
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	section, err := r.Section(0, r.Length())
	if err != nil {
		return err
	}
	data, err := io.ReadAll(section)
	if err == nil && (!bytes.Equal(data, c.data) || r.Table().Sum() != c.sum) {
		err = errors.New("the chunk reads back wrong")
	}
	return err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantKind(t *testing.T, err error, kind fault.Kind) {
	t.Helper()
	if !fault.Is(err, kind) {
		t.Fatalf("got %q (%v), want %q", fault.KindOf(err), err, kind)
	}
}

func open(t *testing.T, o Options) *Store {
	t.Helper()
	s, err := Open(o)
	must(t, err)
	return s
}

func TestChunksOfEveryShapeSurviveReopening(t *testing.T) {
	o := Options{Dir: t.TempDir(), Space: core.GiB}
	s := open(t, o)
	var chunks []chunk
	var used core.Bytes
	for i, length := range []core.Bytes{0, 1, 4060, 4061, core.BlockSize, core.BlockSize + 1, bufferSize, core.MiB + 7} {
		chunks = append(chunks, newChunk(i, length))
		must(t, chunks[i].put(s))
		must(t, chunks[i].put(s))
		used += Footprint(length)
	}
	for _, s := range []*Store{s, open(t, o)} {
		if got, want := s.Usage(), (Usage{Space: core.GiB, Used: used, Free: s.Usage().Free, Chunks: len(chunks)}); got != want {
			t.Errorf("usage is %+v, want %+v", got, want)
		}
		for _, c := range chunks {
			must(t, c.read(s))
			if sum, err := s.Verify(t.Context(), c.id); err != nil || sum != c.sum || !slices.Contains(s.Inventory(), c.id) {
				t.Errorf("chunk of %d bytes: %x, %v", c.length(), sum, err)
			}
		}
	}
	for _, c := range chunks {
		must(t, s.Delete(c.id))
		must(t, s.Delete(c.id))
		wantKind(t, c.read(s), fault.NotFound)
	}
	if u := s.Usage(); u.Used != 0 || u.Chunks != 0 {
		t.Errorf("usage after deleting all is %+v", u)
	}
}

func TestSectionIsFitForSendfile(t *testing.T) {
	s, c := open(t, Options{Dir: t.TempDir(), Space: core.GiB}), newChunk(1, 1000)
	must(t, c.put(s))
	r, err := s.Open(c.id)
	must(t, err)
	section, err := r.Section(10, 990)
	must(t, err)
	if _, ok := section.(*io.LimitedReader).R.(*os.File); !ok {
		t.Error("the section does not expose its file")
	}
	if data, _ := io.ReadAll(section); !bytes.Equal(data, c.data[10:]) {
		t.Error("wrong bytes")
	}
	for _, outside := range [][2]core.Bytes{{10, 991}, {-1, 1}, {0, -1}, {1001, 0}, {1, 1<<63 - 1}} {
		_, err := r.Section(outside[0], outside[1])
		wantKind(t, err, fault.Invalid)
	}
	must(t, r.Close())
}

func TestRefusedPutKeepsTheOldReplicaAndNothingElse(t *testing.T) {
	s, c := open(t, Options{Dir: t.TempDir(), Space: core.GiB}), newChunk(1, 1000)
	must(t, c.put(s))
	ctx := t.Context()
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	wantKind(t, s.Put(ctx, c.id, 1000, c.sum, bytes.NewReader(make([]byte, 1000))), fault.Corrupt)
	wantKind(t, s.Put(ctx, c.id, 1000, c.sum, bytes.NewReader(c.data[:999])), fault.Corrupt)
	wantKind(t, s.Put(ctx, c.id, 1000, c.sum, iotest.ErrReader(io.ErrClosedPipe)), fault.Interrupted)
	wantKind(t, s.Put(cancelled, c.id, 1000, c.sum, bytes.NewReader(c.data)), fault.Interrupted)
	wantKind(t, s.Put(ctx, c.id, core.MaxChunkSize+1, c.sum, nil), fault.Invalid)
	must(t, c.read(s))
	f, _ := s.locate(c.id)
	if entries, _ := os.ReadDir(f.path); len(entries) != 1 || s.Usage().Used != Footprint(1000) {
		t.Errorf("left %v, with usage %+v", entries, s.Usage())
	}
}

func TestAnyDamageIsFoundAndPutRepairsIt(t *testing.T) {
	s, c, other := open(t, Options{Dir: t.TempDir(), Space: core.GiB}), newChunk(1, bufferSize+5), newChunk(2, 10)
	must(t, errors.Join(c.put(s), other.put(s)))
	_, path := s.locate(c.id)
	_, otherPath := s.locate(other.id)
	good, _ := os.ReadFile(path)
	misplaced, _ := os.ReadFile(otherPath)
	bad := [][]byte{nil, good[1:], good[:len(good)-1], append(slices.Clone(good), 0), misplaced}
	flip := func(at int) {
		b := slices.Clone(good)
		b[at] ^= 1
		bad = append(bad, b)
	}
	flip(0)
	for at := len(c.data) - 1; at < len(good); at++ {
		flip(at)
	}
	for _, b := range bad {
		must(t, os.WriteFile(path, b, fileMode))
		_, err := s.Verify(t.Context(), c.id)
		wantKind(t, err, fault.Corrupt)
	}
	must(t, c.put(s))
	must(t, c.read(s))
}

func TestNewerFormatsAreRefused(t *testing.T) {
	o := Options{Dir: t.TempDir(), Space: core.GiB}
	s, c := open(t, o), newChunk(1, 0)
	must(t, c.put(s))
	footer := encodeFooter(c.id, 0, nil)
	binary.BigEndian.PutUint32(footer[atVersion:], footerVersion+1)
	binary.BigEndian.PutUint32(footer[atCRC:], checksum.CRC32C(footer[:atCRC]))
	_, path := s.locate(c.id)
	must(t, os.WriteFile(path, footer, fileMode))
	wantKind(t, c.read(s), fault.Unsupported)

	must(t, os.WriteFile(filepath.Join(s.root, markerName), []byte(`{"version":2,"id":[]}`), fileMode))
	_, err := Open(o)
	wantKind(t, err, fault.Unsupported)
}

func TestOwnersHand(t *testing.T) {
	o := Options{Dir: t.TempDir(), Space: core.GiB}
	s, c := open(t, o), newChunk(1, 10)
	must(t, c.put(s))
	f, path := s.locate(c.id)
	stray := filepath.Join(f.path, ".DS_Store")
	must(t, errors.Join(os.WriteFile(stray, nil, fileMode), os.WriteFile(path+".X.tmp", nil, fileMode)))
	s = open(t, o)
	if entries, _ := os.ReadDir(f.path); len(entries) != 2 || s.Usage().Chunks != 1 {
		t.Fatalf("Open should sweep its own files only; left %v", entries)
	}
	must(t, os.RemoveAll(f.path))
	wantKind(t, c.read(s), fault.NotFound)
	if s.Has(c.id) || s.Usage().Used != 0 {
		t.Errorf("a removed chunk still counts: %+v", s.Usage())
	}
	must(t, c.put(s))
}

func TestUnmountedDiskIsAnOutageNotALoss(t *testing.T) {
	o := Options{Dir: t.TempDir(), Space: core.GiB}
	away := filepath.Join(t.TempDir(), "away")
	s, held, fresh := open(t, o), newChunk(1, 10), newChunk(2, 10)
	must(t, held.put(s))
	wantOutage := func() {
		t.Helper()
		_, verifyErr := s.Verify(t.Context(), held.id)
		for _, err := range []error{s.Check(), held.read(s), fresh.read(s), verifyErr, held.put(s), fresh.put(s), s.Delete(held.id)} {
			wantKind(t, err, fault.Unavailable)
		}
		if u := s.Usage(); !s.Has(held.id) || u.Free != 0 || u.Used != Footprint(10) {
			t.Fatalf("usage is %+v", u)
		}
	}

	must(t, errors.Join(os.Rename(o.Dir, away), os.Mkdir(o.Dir, folderMode)))
	wantOutage()
	_, err := Open(Options{Dir: o.Dir, MustExist: true})
	wantKind(t, err, fault.Unavailable)
	if entries, _ := os.ReadDir(o.Dir); len(entries) != 0 {
		t.Fatalf("wrote %v under the mount point", entries)
	}

	open(t, o) // another disk in its place
	wantOutage()

	must(t, errors.Join(os.RemoveAll(o.Dir), os.Rename(away, o.Dir)))
	must(t, errors.Join(s.Check(), held.read(s), fresh.put(s)))
}

func TestRacingPutsAndDeletesAgreeWithTheDisk(t *testing.T) {
	o := Options{Dir: t.TempDir(), Space: 5 * pageSize}
	s := open(t, o)
	var workers sync.WaitGroup
	for worker := range uint64(8) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(worker, 0))
			for range 40 {
				c := newChunk(random.IntN(3), 100)
				err := []func(*Store) error{c.put, c.read, func(s *Store) error { return s.Delete(c.id) }}[random.IntN(3)](s)
				if err != nil && !fault.Is(err, fault.NotFound) && !fault.Is(err, fault.Full) || s.Usage().Used > o.Space {
					t.Errorf("%v, with usage %+v", err, s.Usage())
				}
			}
		})
	}
	workers.Wait()
	if live, scanned := s.Usage(), open(t, o).Usage(); live.Used != scanned.Used || live.Chunks != scanned.Chunks {
		t.Errorf("the index says %+v, and the disk %+v", live, scanned)
	}
}

func TestOneUploadSpreadsOverTheFolders(t *testing.T) {
	s, perFolder := open(t, Options{Dir: t.TempDir()}), map[*folder]int{}
	for n := range 16 * fanOut {
		f, _ := s.locate(newChunk(n, 0).id)
		perFolder[f]++
	}
	if len(perFolder) < fanOut*9/10 {
		t.Errorf("only %d folders are used", len(perFolder))
	}
}
