// Package provision answers how many replicas and how much bandwidth a store
// needs: by ThriftStore's Markov model, by simulation, and by a search for the
// cheapest settings. It knows nothing of a running store but what it is told.
package provision
