package fault

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"
)

func TestKindAndMessage(t *testing.T) {
	for _, c := range []struct {
		err     error
		kind    Kind
		message string
	}{
		{nil, "", ""},
		{io.EOF, Internal, ""},
		{fmt.Errorf("reading: %w", context.Canceled), Interrupted, ""},
		{context.DeadlineExceeded, Unavailable, ""},
		{New(Full, "%d left", 0), Full, "0 left"},
		{fmt.Errorf("private: %w", New(Exists, "taken")), Exists, "taken"},
		{errors.Join(io.EOF, New(Exists, "taken")), Exists, "taken"},
		{Wrap(Unavailable, New(NotFound, "inner"), "outer"), Unavailable, "outer"},
		{Wrap(NoConnection, context.Canceled, "outer"), NoConnection, "outer"},
	} {
		if KindOf(c.err) != c.kind || !Is(c.err, c.kind) || Message(c.err) != c.message {
			t.Errorf("%v: kind %q, message %q", c.err, KindOf(c.err), Message(c.err))
		}
	}
}

func TestCauseIsKeptForLogs(t *testing.T) {
	if err := Wrap(Corrupt, io.EOF, "cut short"); !errors.Is(err, io.EOF) || err.Error() != "cut short: EOF" {
		t.Error(err)
	}
}
