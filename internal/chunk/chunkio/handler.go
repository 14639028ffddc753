package chunkio

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkstore"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Store is the chunks on this process's own disk.
type Store interface {
	Open(id core.ChunkID) (*chunkstore.Replica, error)
	Put(ctx context.Context, id core.ChunkID, length core.Bytes, sum core.Sum, body io.Reader) error
}

// Admit decides whether a request may go ahead.
type Admit func(t core.Ticket, op ticket.Op, c core.Chunk, overTLS bool) error

// sendStep is how much goes out under one deadline.
const sendStep = core.MiB

type handler struct {
	store  Store
	admit  Admit
	limits Limits
}

// Handler returns the benefactor's end of the protocol. It sends bytes as
// they are on disk, with their checksums: the reader verifies them, which also
// covers the network between.
func (l Limits) Handler(store Store, admit Admit) http.Handler {
	h, mux := handler{store, admit, l}, http.NewServeMux()
	for pattern, serve := range map[string]func(http.ResponseWriter, *http.Request, core.Chunk) error{
		"GET " + chunkRoute + "{id}": h.get,
		"PUT " + chunkRoute + "{id}": h.put,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			var c core.Chunk
			if err := c.ID.UnmarshalText([]byte(r.PathValue("id"))); err != nil {
				writeFault(w, fault.Wrap(fault.Invalid, err, "bad chunk id"))
			} else if err := serve(w, r, c); err != nil {
				writeFault(w, err)
			}
		})
	}
	return mux
}

func (h handler) get(w http.ResponseWriter, r *http.Request, c core.Chunk) error {
	if err := h.admit(core.Ticket(r.Header.Get(ticketHeader)), ticket.Read, c, r.TLS != nil); err != nil {
		return err
	}
	replica, err := h.store.Open(c.ID)
	if err != nil {
		return err
	}
	defer replica.Close()
	var first, last core.Bytes
	if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); err != nil || first < 0 || last < first {
		return fault.New(fault.Invalid, "expected Range: bytes=FIRST-LAST")
	}
	if last >= replica.Length() {
		return fault.New(fault.Corrupt, "the replica is shorter than the range asked for")
	}
	w.Header().Set(tableHeader, base64.StdEncoding.EncodeToString(replica.Table()))
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.FormatInt(int64(last-first+1), 10))
	w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, replica.Length()))
	w.WriteHeader(http.StatusPartialContent)
	if h.send(w, r, replica, first, last+1) != nil {
		panic(http.ErrAbortHandler) // net/http's way to cut a reply short
	}
	return nil
}

func (h handler) send(w http.ResponseWriter, r *http.Request, replica *chunkstore.Replica, start, end core.Bytes) error {
	var budget *pace.Limiter
	if r.Header.Get(repairHeader) != "" {
		budget = h.limits.RepairOut
	}
	for peer := hostOf(r.RemoteAddr); start < end; {
		n := budget.Step(min(sendStep, end-start))
		if err := cmp.Or(budget.Wait(r.Context(), n), h.limits.pace(r.Context(), peer, n)); err != nil {
			return err
		}
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(peerStall))
		section, err := replica.Section(start, n)
		if err != nil {
			return err
		}
		if _, err := io.Copy(w, section); err != nil {
			return err
		}
		start += n
	}
	return nil
}

func (h handler) put(w http.ResponseWriter, r *http.Request, c core.Chunk) error {
	sum, err := strconv.ParseUint(r.Header.Get(sumHeader), 16, 32)
	if err != nil {
		return fault.New(fault.Invalid, "expected the chunk's sum in %s", sumHeader)
	}
	c.Length, c.Sum = core.Bytes(r.ContentLength), core.Sum(sum)
	if err := h.admit(core.Ticket(r.Header.Get(ticketHeader)), ticket.Write, c, r.TLS != nil); err != nil {
		return err
	}
	control, peer := http.NewResponseController(w), hostOf(r.RemoteAddr)
	_ = control.SetWriteDeadline(time.Time{})
	body := readerFunc(func(p []byte) (int, error) {
		_ = control.SetReadDeadline(time.Now().Add(peerStall))
		n, err := r.Body.Read(p)
		return n, cmp.Or(h.limits.pace(r.Context(), peer, core.Bytes(n)), err)
	})
	if err := h.store.Put(r.Context(), c.ID, c.Length, c.Sum, body); err != nil {
		// A reply sent while the body still flows can be lost to a reset,
		// and "full" would then look like an outage.
		_, _ = io.Copy(io.Discard, body)
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

type readerFunc func(p []byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
