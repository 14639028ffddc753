package durable

import (
	"context"
	"crypto/rand"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	markerName = "gleaner.json"
	// format numbers the layout of objects in the tier.
	format = 1
)

// Marker is the object that says which store a tier belongs to. It keeps two stores
// from sharing a tier, and one store from taking an empty place for its tier.
type Marker struct {
	Format  int            `json:"format"`
	Cluster core.ClusterID `json:"cluster"`
	Tier    string         `json:"tier"`
}

// ReadMarker returns fault.NotFound for a place that no store has used.
func ReadMarker(ctx context.Context, b backend.Backend) (Marker, error) {
	m, err := backend.ReadJSON[Marker](ctx, b, markerName)
	if err != nil {
		return Marker{}, err
	}
	if m.Format > format {
		return Marker{}, fault.New(fault.Conflict, "%s has format %d, and this Gleaner knows only up to %d; upgrade it", b, m.Format, format)
	}
	return m, nil
}

// Claim makes sure that the place is the cluster's, and returns its id. known
// is the id of the tier that the cluster has used so far, if any.
func Claim(ctx context.Context, b backend.Backend, cluster core.ClusterID, known string) (string, error) {
	m, err := ReadMarker(ctx, b)
	if fault.Is(err, fault.NotFound) && known == "" {
		if err = backend.WriteJSON(ctx, b, markerName, Marker{Format: format, Cluster: cluster, Tier: rand.Text()}); err == nil {
			m, err = ReadMarker(ctx, b) // of two stores that race, one sees the other's
		}
	}
	switch {
	case fault.Is(err, fault.NotFound) || (err == nil && m.Cluster == cluster && known != "" && m.Tier != known):
		return "", fault.New(fault.Conflict, "%s is not the durable tier that holds this store's files; check that its disk is mounted and --durable is as before, or copy every object, %s included, to the new place; if the tier is lost for good, serve once with --replace-tier", b, markerName)
	case err != nil:
		return "", err
	case m.Cluster != cluster:
		return "", fault.New(fault.Conflict, "%s belongs to another store; give --durable a prefix or folder of its own, or if that store's server is lost, rebuild it with `gleaner recover --dir NEW --durable URL`", b)
	}
	return m.Tier, nil
}
