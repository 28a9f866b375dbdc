#include "model/allocation.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace guss {

void Broadcast::clear() {
  streams.clear();
  beams_.clear();
  combiners_.clear();
  std::fill(summaries.begin(), summaries.end(), Summary{});
  as_searched = true;
  starved = kNone;
}

Broadcast::Stream& Broadcast::add(Index cell, Index user, const Entry* beam,
                                  const Entry* combiner) {
  const bool is_further = !streams.empty() && streams.back().user == user;
  beams_.insert(beams_.end(), beam, beam + antennas_);
  for (Index n = 0; n < receivers_; ++n)
    combiners_.push_back(combiner != nullptr ? combiner[n] : Entry(n == 0 ? 1.0 : 0.0));
  streams.push_back({cell, user, is_further ? streams.back().number + 1 : 0});
  return streams.back();
}

void Broadcast::add(const Scene& scene, Index cell, const Output& output, const Index* members) {
  summaries[cell] = *output.summary;
  for (Index i = 0; i < output.summary->streams; ++i) {
    const Index place = output.users[i];
    const Index user = members == nullptr ? place : members[place];
    if (user < 0 || user >= scene.size.users || scene.serving[user] != cell ||
        (i > 0 && place < output.users[i - 1])) {
      throw std::invalid_argument("a plan's users must ascend, and belong to their cell");
    }
    Stream& stream = add(cell, user, output.precoder + (i * antennas_),
                         output.combiner == nullptr ? nullptr : output.combiner + (i * receivers_));
    if (output.sinr != nullptr) stream.sinr = output.sinr[i];
    if (output.mcs != nullptr) stream.mcs = output.mcs[place];
    if (output.ports != nullptr) stream.port = output.ports[i];
  }
}

Index Broadcast::first_of(Index cell) const {
  return std::partition_point(streams.begin(), streams.end(),
                              [cell](const Stream& stream) { return stream.cell < cell; }) -
         streams.begin();
}

void Broadcast::apply_shares() {
  Index kept = 0;
  for (Index i = 0; i < size(); ++i) {
    if (streams[i].share == 0.0) continue;
    const double amplitude = std::sqrt(streams[i].share);
    for (Index m = 0; m < antennas_ && (kept < i || amplitude < 1.0); ++m)
      beams_[(kept * antennas_) + m] = amplitude * beam(i)[m];
    for (Index n = 0; n < receivers_; ++n) combiners_[(kept * receivers_) + n] = combiner(i)[n];
    Stream& stream = streams[kept] = streams[i];
    stream.share = 1.0;
    stream.number =
        kept > 0 && streams[kept - 1].user == stream.user ? streams[kept - 1].number + 1 : 0;
    ++kept;
  }
  streams.erase(streams.begin() + kept, streams.end());
  beams_.resize(kept * antennas_);
  combiners_.resize(kept * receivers_);
}

void Broadcast::write(const Scene& scene, Index cell, Index f, const Output& output) const {
  const auto fill = [](auto* values, Index count, auto value) {
    if (values != nullptr) std::fill_n(values, count, value);
  };
  const Index first = first_of(cell);
  const Index count = first_of(cell + 1) - first;
  if (count > scene.room) throw std::invalid_argument("the outputs have no room for the plan");
  fill(output.rates, scene.size.users, 0.0);
  fill(output.powers, scene.size.users, 0.0);
  fill(output.mcs, scene.size.users, kNone);
  fill(output.users, scene.room, kNone);
  fill(output.ports, scene.room, kNone);
  fill(output.sinr, scene.room, 0.0);
  fill(output.combiner, scene.room * receivers_, 0.0);
  if (output.pad_precoder) fill(output.precoder, scene.room * antennas_, 0.0);
  Summary& summary = *output.summary = summaries[cell];
  summary.streams = count;
  summary.optimal = false;
  if (!as_searched) summary.sum_rate = summary.objective = 0.0;
  for (Index i = 0; i < count; ++i) {
    const Stream& stream = streams[first + i];
    output.users[i] = stream.user;
    std::copy_n(beam(first + i), antennas_, output.precoder + (i * antennas_));
    if (output.combiner != nullptr)
      std::copy_n(combiner(first + i), receivers_, output.combiner + (i * receivers_));
    if (output.sinr != nullptr) output.sinr[i] = stream.sinr;
    if (output.ports != nullptr) output.ports[i] = stream.port;
    if (output.mcs != nullptr) output.mcs[stream.user] = stream.mcs;
    output.rates[stream.user] += stream.rate;
    const auto* parts = reinterpret_cast<const double*>(beam(first + i));
    output.powers[stream.user] += Eigen::Map<const Reals>(parts, 2 * antennas_).square().sum();
    if (as_searched) continue;
    summary.sum_rate += stream.rate;
    summary.objective += scene.at(cell, f).weights[stream.user] * stream.rate;
  }
}

}  // namespace guss
