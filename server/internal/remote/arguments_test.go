package remote_test

import (
	"context"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/store"
)

// recorder is a store that notes its arguments, and refuses.
type recorder struct {
	store.Store
	arguments chan []any
}

func (r recorder) note(arguments ...any) error {
	r.arguments <- arguments
	return fault.New(fault.Unsupported, "noted")
}

func (r recorder) OpenWrite(_ context.Context, who core.User, p core.Path, intent store.Intent) (store.Upload, error) {
	return nil, r.note(who, p, intent)
}

func (r recorder) SetAttributes(_ context.Context, who core.User, p core.Path, a core.Attributes) error {
	return r.note(who, p, a)
}

func (r recorder) ImportTree(_ context.Context, who core.User, request store.Import, _ func(store.Imported)) error {
	return r.note(who, request)
}

// filled returns a T in which no field is zero, including any that is added later.
func filled[T any]() (value T) {
	fill(reflect.ValueOf(&value).Elem())
	return value
}

func fill(v reflect.Value) {
	switch {
	case v.Type() == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.Unix(1, 2).UTC()))
	case v.Type() == reflect.TypeFor[netip.Addr]():
		v.Set(reflect.ValueOf(netip.MustParseAddr("192.0.2.1")))
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case v.Kind() == reflect.Array:
		fill(v.Index(0))
	case v.Kind() == reflect.String:
		v.SetString("/text")
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(3)
	default:
		v.SetUint(3)
	}
}

// A field that is added to the contract and not to its message fails here.
func TestEveryFieldCrossesTheWire(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	r := recorder{s.Service, make(chan []any, 1)}
	f := attach(t, lead(t, s, r))
	check := func(err error, sent ...any) {
		t.Helper()
		if !fault.Is(err, fault.Unsupported) {
			t.Fatalf("the call gave %v", err)
		}
		if got := <-r.arguments; !reflect.DeepEqual(got, sent) {
			t.Errorf("%+v arrives as %+v", sent, got)
		}
	}
	who, p, intent, attributes, request := filled[core.User](), filled[core.Path](), filled[store.Intent](), filled[core.Attributes](), filled[store.Import]()
	_, err := f.OpenWrite(t.Context(), who, p, intent)
	check(err, who, p, intent)
	check(f.SetAttributes(t.Context(), who, p, attributes), who, p, attributes)
	check(f.ImportTree(t.Context(), who, request, nil), who, request)

	entry := filled[core.Entry]()
	entry.Policy = core.Policy{} // the contract leaves it out
	if got := wire.FromEntry(entry).Core(); got != entry {
		t.Errorf("%+v arrives as %+v", entry, got)
	}
}
