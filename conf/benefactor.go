package conf

import (
	"cmp"
	"slices"

	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Benefactor holds the settings of `gleaner donate`. The sample
// benefactor.toml explains each.
type Benefactor struct {
	Join      string     // a secret
	Space     core.Bytes // zero for as much as last time
	Listen    string     // empty for the address that reaches the server, any port
	Advertise string     // host[:port] of Listen as others see it
	Data      Data
	Name      string
	Domain    string
	KeepFree  core.Bytes
	// KeepFreeGiven is true if KeepFree was set, and is not just the default.
	KeepFreeGiven bool
	Governor      bool
	Log           Log
}

func (b *Benefactor) floor() value {
	return value{"SIZE", func(text string) error {
		b.KeepFreeGiven = text != ""
		return size(&b.KeepFree, 0, maxSize).set(cmp.Or(text, "1GiB"))
	}}
}

func (b *Benefactor) table() table {
	return slices.Concat(table{
		{"join", "", secret(&b.Join, "TOKEN"), "token printed by gleaner token; needed only the first time"},
		{"space", "0", size(&b.Space, 0, maxSize), "space to donate, such as 500GB; 0 is as much as last time"},
		{"listen", "", optional(listenAddress(&b.Listen)), "where to serve chunks (default: the address that reaches the server, any port)"},
		{"advertise", "", optional(advertisedAddress(&b.Advertise)), "host[:port] at which the server and other benefactors reach --listen, behind NAT"},
		{"name", "", label(&b.Name), "name that operators see (default: the host name)"},
		{"domain", "", label(&b.Domain), "what fails together with this machine, such as its room; replicas are spread over domains"},
		{"keep-free", "", b.floor(), "free disk space to keep for the owner, if need be by moving replicas off (default: as last time, or 1GiB)"},
		{"governor", "true", boolean(&b.Governor), "run at low priority, and throttle while the owner is at work"},
	}, b.Data.table(), b.Log.table())
}

// DefaultBenefactor returns the settings of a benefactor that was given none.
func DefaultBenefactor() Benefactor {
	var b Benefactor
	b.table().setDefaults()
	return b
}

// BenefactorFlags adds --config and a flag for each setting.
func BenefactorFlags(flags *pflag.FlagSet) { new(Benefactor).table().addFlags(flags) }

// LoadBenefactor is LoadServer for a benefactor.
func LoadBenefactor(flags *pflag.FlagSet, lookupEnv func(string) (string, bool)) (Benefactor, error) {
	var b Benefactor
	_, err := b.table().load(flags, lookupEnv)
	if err != nil {
		return Benefactor{}, err
	}
	return b, nil
}
