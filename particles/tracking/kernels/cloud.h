// The particles that one rank holds, as columns, and all that walls need to know of them. Nothing here depends on
// the run's physics, so the costly kernels that include it are compiled once. layout.py says what each column is.
#pragma once
#include "physics/kernels/random.h"
#include "physics/kernels/relaxation.h"

typedef Vector<DIM> Point;
typedef Vector<RDIM> Ref;
typedef Matrix<DIM, DIM> Square;

// Slots of `counters`; cloud.py has the same list. WALKERS comes first, for `stay` to count in.
enum Counter {
  WALKERS, CONTACTS, FLIGHTS, SEARCHES, ASKED,  // within a step
  MOVED, STUCK, ESCAPED, LOST, EVAPORATED, CUT_SHORT, OBJECTIONS
};

enum Fate { IN_FLIGHT, FATE_STUCK, FATE_ESCAPED, FATE_LOST, FATE_EVAPORATED };

// Python holds the two halves as one int32.
struct Age {
  short remembered;  // earlier steps that a multistep scheme may use
  short newborn;     // it has taken no step, and so is yet to take its first values from the flow
};

// How large a group's particles are.
struct Body {
  double tau_per_area;   // tau over the diameter squared; NaN in a group that is given by tau
  double contact;        // the centre's distance from a wall that it touches is this,
  double contact_share;  // plus this share of the diameter
};  // shared

// What periodic jumps and bounces do to a variable; `Turning` and `Bounce` in physics/core/model.py.
enum Turning { AS_SCALAR, AS_VECTOR, AS_POSITION };
enum Bounce { KEEP, RESET, MIRROR, ADD_KICK, SCALE_BY_GRIP };

// Component c of item n of a variable is at `offset + c * items + n` in a particle's row.
struct Carriage {
  int offset;
  int components;
  int items;
  int turning;
  int bounce;
  int integrated;  // its past rates are at the same place in their rows
};  // shared

struct Cloud {
  Point* x;
  Point* v;
  Ref* ref;
  int* element;
  int* owner;
  Age* age;
  const i64* id;
  const int* group;
  double* tau;
  double* diameter;
  const double* released;
  double* stiffness;
  Point* past_v[2];
  Point* past_drive[2];
  Square* turn;
  Point* origin;
  double* variables;
  double* past_rates[2];
  Point* exchange;
  // One step's results, each written by a phase and read by the next. The first three may share their storage.
  Point* u;
  Point* drive;
  Point* v_start;
  double* next_stiffness;
  double* rates;
  double* decays;
  Point* target;
  Point* wander;
  double* roughness;
  int* fate;
  int* tag;
  double* ended;
  i64* counters;
  const Body* bodies;         // by group
  const Carriage* carriages;  // of the variables that walls or jumps change
  i64 seed;
  int carriage_count;
  int variable_width;  // the lengths of the rows of `variables`,
  int past_width;      // `past_rates`,
  int rate_width;      // and `rates`
  int rank;
  int scout;  // these only mark where a Runge-Kutta stage needs the flow
};  // shared

INLINE double diameter_of(const Cloud& cloud, i64 i) {
  return cloud.diameter ? cloud.diameter[i] : root(cloud.tau[i] / cloud.bodies[cloud.group[i]].tau_per_area);
}

// The distance from a wall at which the particle touches it.
INLINE double reach_of(const Cloud& cloud, i64 i) {
  const Body& body = cloud.bodies[cloud.group[i]];
  return body.contact_share ? body.contact_share * diameter_of(cloud, i) : body.contact;
}

INLINE double roughness_of(const Cloud& cloud, i64 i) { return cloud.roughness ? cloud.roughness[i] : 0; }

// How much faster than 1 / tau its velocity relaxes.
INLINE double stiffness_of(const Cloud& cloud, i64 i) { return cloud.stiffness ? cloud.stiffness[i] : 1; }

// A particle as it sets out from `x` for `target`.
struct Departure {
  Point v_start;
  Point v;           // at the end of the step, if it meets nothing
  Point wander;      // the random part of the move
  double z;          // dt over the response time; infinite for a tracer or a scout
  double reach;
  double diameter;
  double roughness;  // the variance that diffusion gives a coordinate over the step, 2 D dt; less where inertia smooths the path
};

INLINE Departure departure(const Cloud& cloud, i64 i, double dt) {
  const bool inertial = cloud.tau[i] > 0 && !cloud.scout;
  return {cloud.v_start[i],
          cloud.v[i],
          cloud.wander ? cloud.wander[i] : Point{},
          inertial ? dt * stiffness_of(cloud, i) / cloud.tau[i] : infinity(),
          reach_of(cloud, i),
          diameter_of(cloud, i),
          roughness_of(cloud, i)};
}

// The stream of random numbers for what a particle meets in the step that starts at `time`.
INLINE Random chance(const Cloud& cloud, i64 i, double time) { return Random(cloud.seed, cloud.id[i], time, AT_WALLS); }

// What a move did to a particle, besides moving it. Vectors are on the far side of the jumps.
struct Arrival {
  Square turn = identity<DIM>();  // periodic jumps took x to turn * x + shift
  Point shift = {};
  Point kick = {};    // the part of the final velocity that is due to walls
  Point normal = {};  // the unit normal at the last bounce or mirrored random move; zero if there was none
  double grip = 1;    // the product of the tangential restitutions of its impacts
};

// Replaces each item of a vector variable by `change` of its first K components.
template <int K, class Change> INLINE void change_vectors(double* row, const Carriage& variable, Change change) {
  NO_UNROLL for (double* item = row + variable.offset; item < row + variable.offset + variable.items; ++item) {
    Vector<K> value;
    FOR(c, K) value[c] = item[c * variable.items];
    value = change(value);
    FOR(c, K) item[c * variable.items] = value[c];
  }
}

// Changes a vector variable, and the rates that a scheme has kept of it.
template <int K, class Change, class RateChange>
INLINE void change_with_rates(const Cloud& cloud, i64 i, const Carriage& variable, Change change, RateChange rate_change) {
  change_vectors<K>(cloud.variables + i * cloud.variable_width, variable, change);
  if (!variable.integrated) return;
  change_vectors<K>(cloud.rates + i * cloud.rate_width, variable, rate_change);
  FOR(j, 2) if (cloud.past_rates[j]) change_vectors<K>(cloud.past_rates[j] + i * cloud.past_width, variable, rate_change);
}

OUTLINE void carry_variables(const Cloud& cloud, i64 i, const Arrival& arrival) {
  const bool bounced = dot(arrival.normal, arrival.normal) > 0 && !cloud.scout;
  double* const values = cloud.variables + i * cloud.variable_width;
  NO_UNROLL for (int n = 0; n < cloud.carriage_count; ++n) {
    const Carriage& variable = cloud.carriages[n];
    const auto turned = [&](const Point& before) {
      const Point after = arrival.turn * before;
      return bounced && variable.bounce == MIRROR ? after - 2 * dot(after, arrival.normal) * arrival.normal : after;
    };
    if (variable.turning != AS_SCALAR) {
      Point added = variable.turning == AS_POSITION ? arrival.shift : Point{};
      if (variable.bounce == ADD_KICK) added += arrival.kick;
      change_with_rates<DIM>(cloud, i, variable, [&](const Point& value) { return turned(value) + added; }, turned);
    }
    if (bounced && (variable.bounce == RESET || variable.bounce == SCALE_BY_GRIP)) {
      const double factor = variable.bounce == RESET ? 0 : arrival.grip;
      NO_UNROLL for (int k = 0; k < variable.components * variable.items; ++k) values[variable.offset + k] *= factor;
    }
  }
}

// Brings all that a particle carries, but for x and v, across the jumps and bounces of a move.
INLINE void arrive(const Cloud& cloud, i64 i, const Arrival& arrival) {
  if (cloud.turn) cloud.turn[i] = arrival.turn * cloud.turn[i];
  if (cloud.origin) cloud.origin[i] = arrival.turn * cloud.origin[i] + arrival.shift;
  // The history becomes that of a particle that was on this side of every jump and bounce all along.
  FOR(j, 2) {
    if (!cloud.past_v[j]) continue;
    cloud.past_v[j][i] = arrival.turn * cloud.past_v[j][i] + arrival.kick;
    cloud.past_drive[j][i] = arrival.turn * cloud.past_drive[j][i] - stiffness_of(cloud, i) * arrival.kick;
  }
  if (cloud.carriage_count) carry_variables(cloud, i, arrival);
}

// Ends a particle, with the share `elapsed` of the step from `time` gone. Its variables go back to that moment.
INLINE void end_particle(const Cloud& cloud, i64 i, Fate fate, int tag, double time, double dt, double elapsed) {
  cloud.element[i] = -1;
  cloud.owner[i] = cloud.rank;
  cloud.fate[i] = fate;
  cloud.tag[i] = tag;
  cloud.ended[i] = time + elapsed * dt;
  NO_UNROLL for (int k = 0; k < cloud.rate_width; ++k)
    cloud.variables[i * cloud.variable_width + k] -= (1 - elapsed) * dt * cloud.rates[i * cloud.rate_width + k];
  atomic_add(cloud.counters + STUCK + (fate - FATE_STUCK), 1);
}
