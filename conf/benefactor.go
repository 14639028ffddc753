package conf

import (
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
	KeepFree  core.Bytes
	Log       Log
}

func (b *Benefactor) table() table {
	return slices.Concat(table{
		{"join", "", secret(&b.Join, "TOKEN"), "token printed by gleaner token; needed only the first time"},
		{"space", "0", size(&b.Space, 0, maxSize), "space to donate, such as 500GB; 0 is as much as last time"},
		{"listen", "", optional(listenAddress(&b.Listen)), "where to serve chunks (default: the address that reaches the server, any port)"},
		{"advertise", "", optional(advertisedAddress(&b.Advertise)), "host[:port] at which the server and other benefactors reach --listen, behind NAT"},
		{"name", "", label(&b.Name), "name that operators see (default: the host name)"},
		{"keep-free", "1GiB", size(&b.KeepFree, 0, maxSize), "free disk space below which no chunk is taken"},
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
	if _, err := b.table().load(flags, lookupEnv); err != nil {
		return Benefactor{}, err
	}
	return b, nil
}
