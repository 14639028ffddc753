package metadata

import "github.com/gleaner-grid/gleaner/metadata/namespace"

// NamespaceOf lets the power-cut tests see what is stored.
func NamespaceOf(s *Service) *namespace.Namespace { return s.namespace }
