package chunkio

import (
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/httpstatus"
)

// The protocol is GET with a Range, and PUT, on chunkRoute and the chunk's id.
const (
	chunkRoute = "/v1/chunks/"

	ticketHeader = "Gleaner-Ticket"
	tableHeader  = "Gleaner-Blocks" // GET reply: the chunk's table, in base64
	sumHeader    = "Gleaner-Sum"    // PUT request: the chunk's sum, in hexadecimal
	repairHeader = "Gleaner-Repair" // GET request: the repair budget applies
	clearHeader  = "Gleaner-Clear"  // any reply: how far this caller may go without TLS
	faultHeader  = "Gleaner-Fault"  // error reply: the fault's kind

	maxFaultText = 1024
)

const (
	dialTimeout = 3 * time.Second
	// readStall is how long a benefactor may leave a reader without a byte.
	readStall = 15 * time.Second
	// writeStall is longer, since it covers the fsync of a busy desktop disk.
	writeStall = 30 * time.Second
	// peerStall is how long a benefactor waits for whoever reads or writes. A
	// reader that was cut off for being slow asks again from where it was.
	peerStall = 2 * time.Minute
)

func writeFault(w http.ResponseWriter, err error) {
	w.Header().Set(faultHeader, string(fault.KindOf(err)))
	http.Error(w, err.Error(), httpstatus.Of(err, httpstatus.Exceptions{fault.Unauthenticated: http.StatusForbidden, fault.Full: http.StatusInsufficientStorage}))
}

func readFault(reply *http.Response) error {
	text, _ := io.ReadAll(io.LimitReader(reply.Body, maxFaultText)) // the kind is enough
	kind := fault.Kind(reply.Header.Get(faultHeader))
	if kind == "" {
		return fault.New(fault.Unavailable, "not a benefactor: it answered %q", reply.Status)
	}
	return fault.New(kind, "%s", strings.TrimSpace(string(text)))
}
