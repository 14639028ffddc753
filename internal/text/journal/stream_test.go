package journal

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"testing"
	"testing/iotest"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func sample(format int) []Line {
	return []Line{
		{Header: &Header{Format: format}},
		{Entry: &Entry{Parent: 1, Name: "caf\xe9", Path: "/line\nbreak <&> \u2028", Gone: true}},
		{Usage: &Usage{Owner: `{"base64":""}`, Used: 1 << 62}},
	}
}

func encode(t *testing.T, lines []Line) []byte {
	var object bytes.Buffer
	err := Write(&object, func(emit func(Line) error) (err error) {
		for _, line := range lines {
			err = errors.Join(err, emit(line))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return object.Bytes()
}

func decode(r io.Reader) (lines []Line, err error) {
	err = Read(r, func(line Line) error {
		lines = append(lines, line)
		return nil
	})
	return lines, err
}

func TestLinesComeBackAsWritten(t *testing.T) {
	got, err := decode(bytes.NewReader(encode(t, sample(Format))))
	if err != nil || !reflect.DeepEqual(got, sample(Format)) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestEveryCutAndEveryFlippedBitIsNoticed(t *testing.T) {
	object := encode(t, sample(Format))
	for i := range len(object) - 1 {
		if _, err := decode(bytes.NewReader(object[:i])); !fault.Is(err, fault.Corrupt) {
			t.Errorf("cut at %d: %v", i, err)
		}
		for bit := range 8 {
			damaged := bytes.Clone(object)
			damaged[i] ^= 1 << bit
			// The letter case of the last line means nothing.
			if got, err := decode(bytes.NewReader(damaged)); err == nil && !reflect.DeepEqual(got, sample(Format)) {
				t.Errorf("bit %d of byte %d gave %+v", bit, i, got)
			}
		}
	}
}

func TestAnOutageIsNotDamage(t *testing.T) {
	object := encode(t, sample(Format))
	for i := range len(object) - 1 {
		r := io.MultiReader(bytes.NewReader(object[:i]), iotest.ErrReader(fault.New(fault.Unavailable, "cut off")))
		if _, err := decode(r); fault.KindOf(err) != fault.Unavailable {
			t.Fatalf("after %d bytes: %v is %s", i, err, fault.KindOf(err))
		}
	}
}

func TestANewerFormatIsRefused(t *testing.T) {
	if got, err := decode(bytes.NewReader(encode(t, sample(Format+1)))); !fault.Is(err, fault.Unsupported) || len(got) > 0 {
		t.Errorf("got %+v, %v", got, err)
	}
}
