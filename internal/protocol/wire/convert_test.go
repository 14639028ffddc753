package wire

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestPiecesSurviveTheWire(t *testing.T) {
	for _, want := range []core.Piece{
		{Offset: 1, Length: 2, Holders: []core.Holder{}},
		{
			Chunk:  core.Chunk{ID: core.ChunkID{1, 15: 2}, Offset: core.TiB, Length: 9, Sum: 1 << 31, Seal: "\xff"},
			Offset: core.TiB + 1, Length: 3, Holders: []core.Holder{{Node: core.NodeID{3}, Addr: "desk:1", Ticket: "ticket", Sum: 7}},
		},
	} {
		var got Piece
		sent, err := proto.Marshal(FromPiece(want))
		if err := errors.Join(err, proto.Unmarshal(sent, &got)); err != nil || !reflect.DeepEqual(got.Core(), want) {
			t.Errorf("%+v arrives as %+v, %v", want, got.Core(), err)
		}
	}
}

func TestAPieceDoesNotTellThePlaintextsChecksum(t *testing.T) {
	chunk := core.Chunk{ID: core.ChunkID{1}, Length: 9, Adler: 5}
	if whole, piece := FromChunk(chunk).Core(), FromPiece(core.Piece{Chunk: chunk}).Core(); whole != chunk || piece.Chunk.Adler != 0 {
		t.Errorf("%+v, %+v", whole, piece)
	}
}

func TestIDOfTheWrongLengthNamesNothing(t *testing.T) {
	ids := []core.ChunkID{{1}, {2}}
	if got := UnpackChunkIDs(append(PackChunkIDs(ids), 3)); !slices.Equal(got, append(ids, core.ChunkID{})) {
		t.Errorf("unpacked %v", got)
	}
	if got := NodeID([]byte{1}); got != (core.NodeID{}) {
		t.Errorf("NodeID = %s", got)
	}
}

func TestFaultsKeepTheirKindAndHideTheirCause(t *testing.T) {
	for _, c := range []struct {
		status  error
		kind    fault.Kind
		message string
	}{
		{ToStatus(nil), "", ""},
		{ToStatus(fault.Wrap(fault.Full, errors.New("/private/path"), "no room")), fault.Full, "no room"},
		{ToStatus(fault.New(fault.NotFound, "no caf\xe9")), fault.NotFound, "no caf?"},
		{ToStatus(errors.New("/private/path")), fault.Internal, ""},
		{status.Error(codes.NotFound, "from a proxy"), fault.Unavailable, "the server cannot be reached"},
		{status.Error(codes.Canceled, ""), fault.Interrupted, "the request was cancelled, or the connection to the server was lost"},
	} {
		if err := FromStatus(c.status); fault.KindOf(err) != c.kind || fault.Message(err) != c.message {
			t.Errorf("%v arrives as %s %q, want %s %q", c.status, fault.KindOf(err), fault.Message(err), c.kind, c.message)
		}
	}
}
