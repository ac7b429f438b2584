// Vectors of SPACE components, from and to the cloud's columns, which have DIM.
//
// In an axisymmetric flow a particle moves in three dimensions, in Cartesian axes whose xy-plane holds it at the
// start of the step. The axes then swing about x to hold it again, so nothing is singular on the axis. The third
// components are variables of physics/axis.py. In any other flow all of this compiles to nothing.
#pragma once

// The third components of what the cloud has in `v`, `drive`, `past_v` and `past_drive`.
enum Azimuthal { OF_V, OF_DRIVE, OF_PAST_V, OF_PAST_DRIVE = OF_PAST_V + 2 };

INLINE Space in_space(const Point& planar) {
  Space vector = {};
  FOR(k, DIM) vector[k] = planar[k];
  return vector;
}

INLINE Point in_plane(const Space& vector) {
  Point planar;
  FOR(k, DIM) planar[k] = vector[k];
  return planar;
}

#if SPACE > DIM

INLINE double& third(Variables& state, int of) { return of == OF_V ? state.swirl : state.azimuthal[of - 1]; }

INLINE Space joined(const Point& planar, Variables& state, int of) { return {{planar[0], planar[1], third(state, of)}}; }

INLINE void split(const Space& vector, Point& planar, Variables& state, int of) {
  planar = in_plane(vector);
  third(state, of) = vector[2];
}

// The turn of the axes that brings a point into their plane.
struct Swing {
  Point target;
  double cosine, sine;

  INLINE explicit Swing(const Space& point) : target{{point[0], root(point[1] * point[1] + point[2] * point[2])}} {
    cosine = target[1] > 0 ? point[1] / target[1] : 1;
    sine = target[1] > 0 ? point[2] / target[1] : 0;
  }
  INLINE Space operator()(const Space& a) const { return {{a[0], cosine * a[1] + sine * a[2], cosine * a[2] - sine * a[1]}}; }

  // Brings a particle's variables into the new axes. `swirl` is the one that it had at the start of the step.
  INLINE void carry(const Cloud& cloud, i64 i, Variables& state, double swirl, double dt) const {
    NO_UNROLL for (int n = 0; n < cloud.carriage_count; ++n) {
      const Carriage& variable = cloud.carriages[n];
      if (variable.turning != AS_SCALAR) change_with_rates<SPACE>(cloud, i, variable, *this, *this);
    }
    const double angle = atan2(sine, cosine);
    Rates& rate = *reinterpret_cast<Rates*>(cloud.rates + i * STEPPED_WIDTH);
    state.angle += angle;
    state.radius = target[1];
    rate.angle = angle / dt;
    rate.swirl = (state.swirl - swirl) / dt;
  }
};

// A scout's vector, in the axes of its particle.
INLINE Space swung_back(const Space& a, const Variables& scout, const Variables& particle) {
  const double angle = scout.angle - particle.angle;
  return Swing(Space{{0, cos(angle), -sin(angle)}})(a);
}

#else

INLINE Space joined(const Point& planar, Variables&, int) { return planar; }
INLINE void split(const Space& vector, Point& planar, Variables&, int) { planar = vector; }
INLINE Space swung_back(const Space& a, const Variables&, const Variables&) { return a; }

struct Swing {
  Point target;
  INLINE explicit Swing(const Space& point) : target(point) {}
  INLINE Space operator()(const Space& a) const { return a; }
  INLINE void carry(const Cloud&, i64, Variables&, double, double) const {}
};

#endif
